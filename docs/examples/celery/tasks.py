# celery --broker amqp://localhost -A tasks worker
import pathlib

from celery import Celery

app = Celery("tasks")


@app.task
def count_lines(path, name):
    print(name, "has", len(pathlib.Path(path).read_bytes().splitlines()), "lines")
