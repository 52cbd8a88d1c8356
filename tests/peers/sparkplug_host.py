"""A Sparkplug host for one edge node on loopback, made of pysparkplug.

Prints each message as a line of JSON. Each line of standard input asks for a rebirth, and its end exits.
"""

import argparse
import json
import sys

import pysparkplug as psp


def show(_: psp.Client, message: psp.Message) -> None:
    payload = message.payload
    metrics = [payload.bd_seq_metric] if isinstance(payload, psp.NDeath) else getattr(payload, "metrics", [])
    heard = {
        "type": str(message.topic.message_type),
        "qos": int(message.qos),
        "seq": getattr(payload, "seq", None),
        "values": {metric.name: metric.value for metric in metrics},
        "types": {metric.name: metric.datatype.name for metric in metrics},
    }
    print(json.dumps(heard), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("group")
    parser.add_argument("node")
    args = parser.parse_args()

    def topic(kind: psp.MessageType) -> psp.Topic:
        return psp.Topic(group_id=args.group, message_type=kind, edge_node_id=args.node)

    client = psp.Client()
    for kind in (psp.MessageType.NBIRTH, psp.MessageType.NDATA, psp.MessageType.NDEATH):
        client.subscribe(topic(kind), psp.QoS.AT_LEAST_ONCE, show)
    client.connect("127.0.0.1", port=args.port)
    for _ in sys.stdin:
        now = psp.get_current_timestamp()
        rebirth = psp.Metric(now, "Node Control/Rebirth", psp.DataType.BOOLEAN, value=True)
        command = psp.NCmd(now, (rebirth,))
        message = psp.Message(topic(psp.MessageType.NCMD), command, psp.QoS.AT_MOST_ONCE, retain=False)
        client.publish(message, include_dtypes=True)


if __name__ == "__main__":
    main()
