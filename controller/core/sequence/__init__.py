"""Stage 3. Which moves are safe now?"""
