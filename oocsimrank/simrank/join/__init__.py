"""The join: a filter bounds the scores of classes of twins, walks check those in between."""
