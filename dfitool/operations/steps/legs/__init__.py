"""These modules run the legs of a scheme with any kind of model.

`schemes/walk.py` decides which legs run and what is summed. It is handed one of two stores,
`in_files.py` or `in_memory.py`, and `driver.py` picks the one that suits the model.
"""
