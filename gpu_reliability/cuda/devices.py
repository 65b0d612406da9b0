def gpu_is_present():
    return False
