"""The small graphs that the server's tests look at."""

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
PEOPLE = [
    "Albert_Einstein",
    "Einsteinium",
    "Isaac_Newton",
    "%C3%89douard_Manet",
    "Søren Kierkegaard",
    "東京タワー",
    "C",
    "C++",
    *(f"Member_of_the_House_of_Representatives_of_the_United_States_{number}" for number in range(60)),
]
"""Labels to search for, which are all alike in `articles`."""
LARGE = 2**63 - 1
RATINGS = pandas.DataFrame({"user": [1, 1, 2, 2, 2, LARGE], "film": [1, 2, 1, 2, 3, 3]})
TITLES = {1: "Toy Story (1995)", 2: "Amélie <b>(2001)</b>", 3: "Toy Story 2 (1999)"}
