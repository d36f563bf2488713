"""Stage 2. Where should each connector end up?"""
