"""Routes, sockets, access and the live page. Nothing here imports torch."""
