"""Storage that stops in the middle of its work, as a killed process does."""


class Killed(BaseException):
    pass


def killable(storage, *methods):
    """Return a subclass of `storage` on which these methods together work only `changes` more times."""

    class Killable(storage):
        changes = 1000

        def __getattribute__(self, name):
            if name in methods:
                self.changes -= 1
                if self.changes < 0:
                    raise Killed
            return super().__getattribute__(name)

    return Killable
