"""A routine as source and launches. Each schedule decides which loops become work-items on its kind of device."""
