"""What makes the compiled engines sharp: control variates for heavy traffic, and tilted excursions for rare events."""
