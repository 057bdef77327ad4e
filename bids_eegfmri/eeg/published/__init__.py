"""Ways of cleaning, as their authors describe them. Data are channels by samples, in µV."""
