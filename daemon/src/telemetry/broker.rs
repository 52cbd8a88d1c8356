//! Where a broker is, and how to prove to each other who we are. Only the names of secrets are kept: the
//! files are read for each connection, so a renewed one needs no restart.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use layerloop_files::{LARGEST_WHOLE_BYTES, read_bytes};
use rumqttc::Transport;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    /// An IPv6 address keeps its brackets.
    pub host: String,
    pub port: u16,
    pub tls: bool,
}

impl Address {
    /// The error never repeats the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, &'static str> {
        if url.contains('@') {
            return Err("must not hold a user or a password; give a username and a password file instead");
        }
        let parts = || {
            let (scheme, rest) = url.trim_end_matches('/').split_once("://")?;
            let (tls, usual_port) = match scheme {
                "mqtt" => (false, 1883),
                "mqtts" => (true, 8883),
                _ => return None,
            };
            let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
                Some((host, port)) => (host, port.parse().ok().filter(|port| *port > 0)?),
                None => (rest, usual_port),
            };
            let usable = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
                Some(inner) => inner.parse::<std::net::Ipv6Addr>().is_ok(),
                None => {
                    !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
                }
            };
            usable.then(|| Self { host: host.into(), port, tls })
        };
        match parts() {
            Some(address) if address.tls && address.host.starts_with('[') => {
                Err("with mqtts://, name the host instead of giving its IPv6 address")
            }
            address => address.ok_or("must look like mqtt://HOST or mqtts://HOST, with :PORT if need be"),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}:{}", if self.tls { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

#[derive(Clone, Debug)]
pub enum Password {
    File(PathBuf),
    /// The name given to systemd's `LoadCredential=`.
    Credential(String),
}

impl Password {
    /// The error names no file, in case the password itself was written where its file belongs.
    fn read(&self) -> Result<String, String> {
        let path = match self {
            Self::File(path) => path.clone(),
            Self::Credential(name) => std::env::var_os("CREDENTIALS_DIRECTORY")
                .map(|folder| Path::new(&folder).join(name))
                .ok_or("the password is a systemd credential, which only the service is given")?,
        };
        let text =
            read(&path).and_then(|bytes| String::from_utf8(bytes).map_err(|_| "it is not text".into()));
        match text
            .map_err(|why| format!("cannot read the password file: {why}"))?
            .trim_start_matches('\u{feff}')
            .lines()
            .next()
        {
            Some(line) if (1..=usize::from(u16::MAX)).contains(&line.len()) => Ok(line.into()),
            _ => Err("the first line of the password file is empty or too long".into()),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Broker {
    pub address: Address,
    /// Without it, the system's certificates are trusted.
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub username: Option<String>,
    pub password: Option<Password>,
}

impl Broker {
    /// A setting that makes no sense beside the others, and why.
    pub fn mistake(&self) -> Option<(&'static str, &'static str)> {
        let (cert, key, plain) = (self.cert_file.is_some(), self.key_file.is_some(), !self.address.tls);
        let mistakes = [
            (plain && self.ca_file.is_some(), "ca_file", "needs an mqtts:// URL"),
            (plain && cert, "cert_file", "needs an mqtts:// URL"),
            (cert && !key, "key_file", "must be given with a client certificate"),
            (key && !cert, "cert_file", "must be given with a key"),
            (self.password.is_some() && self.username.is_none(), "username", "must be given with a password"),
        ];
        mistakes.into_iter().find_map(|(made, key, problem)| made.then_some((key, problem)))
    }

    pub fn login(&self) -> Result<Option<(&str, String)>, String> {
        let password = self.password.as_ref().map(Password::read).transpose()?;
        Ok(self.username.as_deref().map(|username| (username, password.unwrap_or_default())))
    }

    pub fn transport(&self) -> Result<Transport, String> {
        if !self.address.tls {
            return Ok(Transport::Tcp);
        }
        let trusted = match &self.ca_file {
            Some(path) => certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        let mut roots = RootCertStore::empty();
        if roots.add_parsable_certificates(trusted).0 == 0 {
            return Err("no certificate authority is trusted; give a sound CA file".into());
        }
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, but needs only a C compiler")]
        let provider = rustls::crypto::ring::default_provider();
        let config = ClientConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots);
        let config = match self.cert_file.as_deref().zip(self.key_file.as_deref()) {
            Some((cert, key)) => config
                .with_client_auth_cert(certificates(cert)?, private_key(key)?)
                .map_err(|error| format!("cannot use {} with {}: {error}", cert.display(), key.display()))?,
            None => config.with_no_client_auth(),
        };
        Ok(Transport::Tls(config.into()))
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    pem(path, "certificate", |bytes| {
        CertificateDer::pem_slice_iter(bytes)
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|all| !all.is_empty())
    })
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    pem(path, "unencrypted private key", |bytes| PrivateKeyDer::from_pem_slice(bytes).ok())
}

/// The parser's own errors are left out, since they quote the file.
fn pem<T>(path: &Path, what: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Result<T, String> {
    let bytes = read(path).map_err(|why| format!("cannot read {}: {why}", path.display()))?;
    parse(&bytes).ok_or_else(|| format!("{} holds no {what} in PEM form", path.display()))
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    read_bytes(path, LARGEST_WHOLE_BYTES).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_a_host_and_a_port_and_nothing_else() {
        let read = |url| Address::parse(url).ok().map(|address| address.to_string());
        assert_eq!(read("mqtt://plant/").unwrap(), "mqtt://plant:1883");
        assert_eq!(read("mqtts://plant").unwrap(), "mqtts://plant:8883");
        assert_eq!(read("mqtt://[::1]:9").unwrap(), "mqtt://[::1]:9");
        let wrong =
            ["plant", "ws://a", "mqtt://", "mqtt://a:0", "mqtt://a:b", "mqtt://a?key=1", "mqtt://::1"];
        assert_eq!(wrong.map(read), [const { None }; 7]);
    }
}
