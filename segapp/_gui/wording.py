"""Puts the advice in a message into the window's terms, where it names a flag."""

import re

_IN_DIALOG = "File ▸ Open images with annotations"
# What the lower layers advise, and how the same is done in the window.
_ADVICE = (
    (r"choose one with --page \(in Python.*?(?=\.( |$))", "save the one that you want by itself"),
    (r"choose one with --axis depth and --page \(in Python.*", "save one by itself."),
    (r"choose one with --page, or give --axis .*?\)", "save one by itself"),
    (r", or if they are slices give --axis depth", ""),
    (r"as with --val \d+%", "under Validation"),
    (r"say so (\(--ids \w+\)|with --ids \w+)", f"choose that under {_IN_DIALOG}"),
    (r"name it with --image", "open the image first"),
    (r"give --axis channels", "open it by itself and keep it as a channel"),
    (r"with --from", f"with {_IN_DIALOG}"),
)


def in_window_terms(message: str) -> str:
    for advice, instead in _ADVICE if "--" in message else ():
        message = re.sub(advice, instead, message)
    return message
