"""SimPy twins. Each is written from the story of its model, and none but that of `chain` sees a matrix."""
