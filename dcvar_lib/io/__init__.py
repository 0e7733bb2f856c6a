"""Files in and out: data readers, saved solutions, the cache and sweeps."""
