"""Large holes, solved exactly in terms of what the observed cells can see of them."""
