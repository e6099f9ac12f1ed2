"""What every model stands on: neighbourhoods, local sums, batched solves and the search."""
