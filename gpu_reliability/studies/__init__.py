"""Case folders: the tables of a published study, recomputed and compared with what it prints."""
