#!/bin/sh
# A stand-in for systemctl. Each unit is a folder in $UNITS, with the files enabled, active, masked, broken.
verb=$1
for unit; do :; done
folder=$UNITS/$unit
[ -d "$folder" ] || exit 4
# A unit with a script named run has a real process: `run start` and `run stop` see to it.
if [ -x "$folder/run" ]; then
    case $verb in stop | restart | try-restart) "$folder/run" stop ;; esac
    case $verb in start | restart) "$folder/run" start || exit ;; esac
fi
case $verb in
cat) [ ! -e "$folder/masked" ] ;;
is-failed) false ;;
is-active) [ -e "$folder/active" ] ;;
is-enabled) for state in masked enabled; do [ ! -e "$folder/$state" ] || exec echo $state; done; exit 1 ;;
enable) [ ! -e "$folder/broken" ] && touch "$folder/enabled" ;;
disable) rm -f "$folder/enabled"; [ "$2" != --now ] || rm -f "$folder/active" ;;
mask) touch "$folder/masked"; rm -f "$folder/active" ;;
unmask) rm "$folder/masked" ;;
start | restart) [ ! -e "$folder/masked" ] && touch "$folder/active" ;;
stop) rm -f "$folder/active" ;;
esac
