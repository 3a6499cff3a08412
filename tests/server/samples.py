"""The two small graphs that the server's tests look at."""

import numpy as np
import pandas

AWKWARD = [
    "<script>window.ran = 1</script>",
    '<img src=x onerror="window.ran = 1">',
    "a&b=c#d+e %41",
    "שלום 世界",
]
RECIPES = {
    "Pesto": ["basil", "garlic", "oil", "nuts"],
    "Pistou": ["basil", "garlic", "oil"],
    "Green_sauce": ["basil", "oil", "lemon"],
    "Aioli": ["egg", "garlic", "oil", "lemon"],
    "Mayonnaise": ["egg", "oil", "lemon"],
    "Pasta": ["egg", "Pesto"],
    "Soup": ["Pistou", "garlic"],
    **{label: ["salt", AWKWARD[0]] for label in AWKWARD[1:]},
    AWKWARD[0]: ["salt"],
}
EDGES = np.array([(part, dish) for dish, parts in RECIPES.items() for part in parts], object)
LARGE = 2**63 - 1
RATINGS = pandas.DataFrame({"user": [1, 1, 2, 2, 2, LARGE], "film": [1, 2, 1, 2, 3, 3]})
