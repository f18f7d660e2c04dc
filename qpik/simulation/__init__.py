"""What a controller returns, and the loop that simulates one."""
