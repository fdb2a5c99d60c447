# python3 consumer.py amqp://localhost /srv/drop/read
import json
import pathlib
import sys

import pika

url, read = sys.argv[1:]
channel = pika.BlockingConnection(pika.URLParameters(url)).channel()
channel.basic_qos(prefetch_count=10)
for delivery, _, body in channel.consume("sweeper.files"):
    message = json.loads(body)
    data = pathlib.Path(read, message["fileName"]).read_bytes()
    print(message["id"], message["fileName"], len(data), flush=True)  # Your work, keyed by id.
    channel.basic_ack(delivery.delivery_tag)
