"""Reads the `--channels` flag."""

from segapp._base.errors import SegappError
from segapp._io.channels import channel_names
from segapp._io.image import SourceImage


def chosen_channels(text: str, image: SourceImage) -> list[int]:
    """Indices from 0, for names or numbers from 1 with commas between them."""
    names = channel_names(image)
    known = {name.casefold(): place for place, name in enumerate(names)}
    known |= {str(place + 1): place for place in range(len(names))}
    words = [word.strip() for word in text.split(",")]
    for word in words:
        if word.casefold() not in known:
            listed = ", ".join(f"{number} ({name})" for number, name in enumerate(names, start=1))
            raise SegappError(f"The image has no channel “{word}”; choose among {listed}.")
    return [known[word.casefold()] for word in words]
