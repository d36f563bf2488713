"""Stage 4. What goes on the wire, and when?"""
