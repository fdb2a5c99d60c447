# sweeper consume --pipe --concurrency 1 -- python3 load_orders.py orders.db
import json
import sqlite3
import sys

db = sqlite3.connect(sys.argv[1], timeout=60)
db.execute("PRAGMA journal_mode = WAL")
db.execute("CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, file TEXT, line INT, sku TEXT, qty INT)")

for line in sys.stdin.buffer:
    message = json.loads(line)
    answer = {"id": message["id"], "ok": True}
    try:
        row = message["record"]
        with db:  # Commits before the answer. A message that comes again finds its id, and adds nothing.
            db.execute(
                "INSERT INTO orders VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO NOTHING",
                (message["id"], message["fileName"], message["line"], row["sku"], int(row["qty"])),
            )
    except Exception as error:
        answer.update(ok=False, error=repr(error))
    print(json.dumps(answer), flush=True)
