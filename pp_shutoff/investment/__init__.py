"""What to build before the season. Read `search.py` first."""
