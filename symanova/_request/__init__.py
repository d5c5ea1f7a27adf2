"""Every option, declared once, and the record of one call. Nothing here imports a heavy package."""
