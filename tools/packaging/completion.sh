# SPDX-License-Identifier: BSD-2-Clause
# shellcheck shell=bash
# Bash completion for Grapevine's programs. It reads their --help, and so cannot fall behind.

_grapevine_commands() {
	case ${1##*/} in
	vine) "$1" --help | sed -n 's/^  \([a-z]\+\)  .*/\1/p' ;;
	vine-lab) "$1" --help | sed -n 's/^    \([a-z]\+\)\( .*\)\?$/\1/p' ;;
	esac
}

_grapevine() {
	local commands word command=() words

	commands=$(_grapevine_commands "$1")
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		[ ${#command[@]} = 0 ] && grep -qxF -- "$word" <<<"$commands" && command=("$word")
	done
	if [[ $3 = --datapath ]]; then
		words='auto xdp tc user'
	elif [[ $3 = --site ]]; then
		compopt +o default 2>/dev/null
	elif [[ $2 = -* ]]; then
		words=$("$1" "${command[@]}" --help | sed '/^[Ee]xamples\?:/q' | grep -o -- '--[a-z][a-z0-9-]*')
		words=$(sort -u <<<"$words"$'\n--help')
	elif [[ ${#command[@]} = 0 && $3 != --* ]]; then
		words=$commands
	fi
	mapfile -t COMPREPLY < <(compgen -W "${words-}" -- "$2")
}

complete -o default -F _grapevine vine vined vine-lab vine-sim vine-mqtt
