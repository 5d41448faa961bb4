import json, os
K = dict(cap=1.5, alpha=0.5, near=8.0, gr=0.3, floor=1e-3)
K.update(json.loads(os.environ.get("KNOBS", "{}")))
