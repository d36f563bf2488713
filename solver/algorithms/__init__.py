"""Planning algorithms. Each takes a `Search` and returns scored candidates, the best first."""
