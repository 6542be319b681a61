/**
 * The program of a launcher. It talks on descriptor 3, where it is sent lists: a line with a size in bytes, and then
 * items that each end with a NUL. The first list is the environment. Each later one is a command, and is only data.
 *
 * It forks before the command is known, so that the watchdog has the pid before anything runs. It answers in lines:
 *
 * - `ready PID`: this process leads a session of its own, and waits for a command.
 * - `started`, or `failed` if the command could not be executed.
 * - `exit STATUS`: the status that `waitpid` gave.
 * - `signal NAME`: the launcher got this signal, as from a command that signals its parent.
 */
export const LAUNCHER_SCRIPT: string = String.raw`
use POSIX ();
open my $link, '+<&=', 3 or exit 1;
sub answer { syswrite $link, "@_\n" }
sub list {
  my $size = <$link>;
  $size && read($link, my $items, $size) == $size or POSIX::_exit(1);
  my @items = split /\0/, $items, -1;
  pop @items;
  @items;
}
sub redirect {
  my $fd = POSIX::open($_[0], POSIX::O_WRONLY());
  defined $fd && POSIX::dup2($fd, $_[1]) && POSIX::close($fd);
}
%ENV = list();
my @signals = qw(HUP INT QUIT TERM);
@SIG{@signals} = (sub { answer 'signal', "SIG$_[0]" }) x @signals;
while (1) {
  # This pipe closes when the command is executed.
  pipe my $progress, my $report or exit 1;
  my $pid = fork // exit 1;
  if (!$pid) {
    @SIG{@signals} = ('DEFAULT') x @signals;
    POSIX::setsid();
    answer 'ready', $$;
    my ($stdout, $stderr, $count, @words) = list();
    syswrite $report, 'read';
    my %own = splice @words, 0, $count;
    @ENV{keys %own} = values %own;
    redirect($stdout, 1) && redirect($stderr, 2) && exec { $words[0] } @words;
    syswrite $report, ' failed';
    POSIX::_exit(1);
  }
  close $report;
  my $steps = <$progress>;
  close $progress;
  answer $steps eq 'read' ? 'started' : 'failed' if $steps;
  waitpid $pid, 0;
  answer 'exit', $?;
  # A child that was killed early may have left its command unread, and the next child must not run it.
  exit if !$steps;
}`;
