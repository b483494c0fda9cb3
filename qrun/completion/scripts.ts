/**
 * The scripts know nothing of qrun's commands, so one that was installed long ago stays right. `qrun __complete` gives
 * them a line with "files", "folders", "commands" or "words", a line with the beginning of the word that is to stay,
 * and then a line for each candidate, with a tab before any description.
 */

const bash = String.raw`# qrun's completion for bash.
_qrun() {
  local qrun=@{1/#\~\//$HOME/} lines
  mapfile -t lines < <("$qrun" __complete -- bash "@{COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null </dev/null)
  COMPREPLY=("@{lines[@]:2}")
  case @{lines[0]-} in
    files) compopt -o default ;;
    folders) compopt -o dirnames ;;
    commands)
      compopt -o default
      mapfile -t COMPREPLY < <(compgen -c -- "$2")
      ;;
  esac
}
complete -F _qrun qrun`;

const zsh = String.raw`#compdef qrun
_qrun() {
  local -a lines described
  local line word before="@{(j: :)words[1,CURRENT-1]}"
  lines=("@{(@f)$(@{(Q)~words[1]} __complete -- zsh "$before $QIPREFIX$PREFIX" 2>/dev/null </dev/null)}")
  [[ -n $lines[2] ]] && compset -P "@{(b)lines[2]}"
  for line in "@{(@)lines[3,-1]}"; do
    word=@{@{@{line%%$'\t'*}//\\/\\\\}//:/\\:}
    [[ $line == *$'\t'* ]] && word+=:@{line#*$'\t'}
    described+=("$word")
  done
  (( $#described )) && _describe qrun described && return
  case $lines[1] in
    files) _files ;;
    folders) _files -/ ;;
    commands) _alternative 'commands:command:_command_names -e' 'files:file:_files' ;;
    *) return 1 ;;
  esac
}
# As a file in $fpath it is called for the first completion. Otherwise it is read as the shell starts.
if [[ $funcstack[1] == _qrun ]]; then _qrun "$@"; else compdef _qrun qrun; fi`;

const fish = String.raw`# qrun's completion for fish.
function __qrun_complete
    set -l qrun (commandline -opc)[1]
    set -l line (commandline -cp | string collect)
    set -l lines ($qrun __complete -- fish "$line" 2>/dev/null </dev/null)
    set -l word (commandline -ct | string sub -s (math (string length -- "$lines[2]") + 1))
    set -l found $lines[3..]
    switch "$lines[1]"
        case files
            set -a found (__fish_complete_path "$word")
        case folders
            set -a found (__fish_complete_directories "$word" "")
        case commands
            set -a found (complete -C "$word")
    end
    string join \n -- "$lines[2]"$found
end
complete -c qrun -f -a '(__qrun_complete)'`;

/** A template would take the shells' own "$" and "{" for its own. */
const forShell = (script: string): string => script.replaceAll("@{", "$\u007b");

export const SCRIPTS = { bash: forShell(bash), zsh: forShell(zsh), fish };
export type Shell = keyof typeof SCRIPTS;
