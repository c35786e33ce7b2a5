"""Settlement fails: fault, buy-in, close-out, cash compensation and the guarantee fund."""
