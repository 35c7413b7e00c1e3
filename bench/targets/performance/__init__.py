"""The parts of bench/performance. The rows are listed in rows.py."""
