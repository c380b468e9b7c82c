"""The built-in models, each with its own length scales, weak forms and closed forms."""
