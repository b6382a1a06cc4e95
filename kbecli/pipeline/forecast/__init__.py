"""What a run will cost, found before anything large is built."""
