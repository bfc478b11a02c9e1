"""Other ways to find and repair faulty heart rate, scored on the same injected rides."""
