"""setuptools, for the package in bindings/python. An installer calls each hook in a new process, in the root folder."""

import os

from setuptools.build_meta import *  # noqa: F403

os.chdir("bindings/python")
