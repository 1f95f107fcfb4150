"""Shows the Python classes in the reference as their users meet them."""

import griffe

# Only the package makes these.
RETURNED = ("Reduction", "Report", "Sensitivity")


class AsUsed(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        if cls.name in RETURNED:
            cls.members.pop("__init__", None)
            cls.decorators.clear()  # or a dataclass would get its constructor back
        if cls.name.endswith("Layer"):
            # Each framework assigns the shared `_solve` to its own name for a call.
            found = [cls.members.pop(name) for name in ("_solve", "forward", "__call__") if name in cls.members]
            if found and found[0].is_function:
                found[0].name = "__call__"
                cls.set_member("__call__", found[0])
