"""Linearised loops: their poles, frequency responses and margins, with exact delays."""
