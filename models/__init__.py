"""Bundled systems and process-control know-how."""
