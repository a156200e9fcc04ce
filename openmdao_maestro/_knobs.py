import os
_K = dict(kv.split("=") for kv in os.environ.get("K", "").split(",") if kv)
def K(name: str, default: float) -> float:
    return float(_K.get(name, default))
