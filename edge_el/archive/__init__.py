"""What a station keeps: the journal, kept frames and reviews, and the searches of them."""
