#include <stdio.h>
#include <string.h>

#include "launcher.h"

int main(int count, char **args) {
  if (count == 3 && strcmp(args[1], "--fd") == 0) {
    run_file((int)number(args[2]));
  } else if (count > 2 && strcmp(args[1], "--") == 0) {
    run_words(args + 2);
  } else {
    fputs("qrun runs this program. Usage: qrmi-launcher --fd N | -- PLAN...\n", stderr);
    return 2;
  }
  return 0;
}
