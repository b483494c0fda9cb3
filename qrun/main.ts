#!/usr/bin/env node
// For links and saved job scripts that name this file. main.cjs starts sooner.
import "./main.cjs";
