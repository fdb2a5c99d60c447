queue: celery
headers:
  lang: py
  task: tasks.count_lines
  id: "{id}"
body: [["{path}"], { name: "{originalName}" }, {}] # args, kwargs, and Celery's own
