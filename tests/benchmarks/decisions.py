def sections(pool, effort):
    return []
