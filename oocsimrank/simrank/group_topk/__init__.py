"""The top k of sixteen sources at once, which share their frontier and their candidates' walks."""
