import json, os
Q = json.loads(os.environ.get("Q", "{}")).get
