"""The site file: its keys, how it is read, and what it says about the grid."""
