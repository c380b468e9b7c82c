"""What is priced: payoffs, options, models, coordinates and closed forms."""
