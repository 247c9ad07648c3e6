"""What operations do. All but `client` and `tasks` belongs to the thread of a Loop."""
