"""What the user states, checked and made into a specification."""
