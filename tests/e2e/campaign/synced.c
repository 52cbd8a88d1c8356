/* Preloaded into the daemon. Each fsync or fdatasync leaves in $SYNCED_DIR a copy of what it made durable: a
 * file's bytes, or a folder's entries as "KEY NAME" lines. A copy is named for its inode and that inode's birth. */
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { KEY_BYTES = 64, PATH_BYTES = 4096 };

/* The file's mode, or 0 if it has gone. */
static int key_of(int folder, const char *name, char *key) {
    struct statx found = {0};
    if (statx(folder, name, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS | STATX_BTIME, &found)) return 0;
    snprintf(key, KEY_BYTES, "%llu-%lld-%u", (unsigned long long)found.stx_ino, (long long)found.stx_btime.tv_sec,
             found.stx_btime.tv_nsec);
    return found.stx_mode;
}

static int copy_and_sync(int fd, long call) {
    char key[KEY_BYTES], source[KEY_BYTES], copy[PATH_BYTES], draft[PATH_BYTES];
    int mode = key_of(fd, "", key);
    snprintf(source, sizeof source, "/proc/self/fd/%d", fd);
    snprintf(copy, sizeof copy, "%s/%s", getenv("SYNCED_DIR"), key);
    snprintf(draft, sizeof draft, "%s/draft-%d", getenv("SYNCED_DIR"), gettid());
    int from = open(source, O_RDONLY), to = open(draft, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (from < 0 || to < 0) abort();
    if (S_ISDIR(mode)) {
        DIR *folder = fdopendir(from);
        for (struct dirent *entry; (entry = readdir(folder));)
            if (key_of(from, entry->d_name, key)) dprintf(to, "%s %s\n", key, entry->d_name);
        closedir(folder);
    } else {
        while (sendfile(to, from, NULL, 1 << 30) > 0) {}
        close(from);
    }
    close(to);
    /* Only what was there before the call counts, and only once the call has returned. */
    int result = syscall(call, fd);
    if (result == 0 && rename(draft, copy)) abort();
    return result;
}

int fsync(int fd) { return copy_and_sync(fd, SYS_fsync); }

int fdatasync(int fd) { return copy_and_sync(fd, SYS_fdatasync); }
