#include "core/parallel.hpp"

#include <algorithm>
#include <chrono>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <vector>

#include "core/buffer.hpp"

namespace walshkde {
namespace {

// Several times the cost of starting a thread, so that a small call stays serial.
constexpr double kRangeCycles = 1e6;
constexpr std::chrono::milliseconds kPollInterval{50};

struct Stopped : std::exception {};

}  // namespace

Team::Team(const Job& job, std::size_t items, double item_cost, double merge_cost)
    : job_(job),
      items_(items),
      range_size_(1 + static_cast<std::size_t>(std::max(kRangeCycles, 20 * merge_cost) /
                                               std::max(item_cost, 1.0))),
      tasks_(divide_up(items, range_size_)) {}

void Team::attempt(const std::function<void()>& action) {
  try {
    action();
  } catch (...) {
    const std::scoped_lock lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    stopped_ = true;
    changed_.notify_all();
  }
}

void Team::help(const std::function<void(Worker&)>& work) {
  std::unique_lock lock(mutex_);
  // If the stacks use up all memory, even throwing could abort, so nothing runs until all exist.
  changed_.wait(lock, [&] { return started_ || stopped_; });
  if (started_) {
    lock.unlock();
    // Has the thread's exception state allocated now, and not when memory has run out.
    const volatile int primed = std::uncaught_exceptions();
    static_cast<void>(primed);
    Worker helper(*this, false);
    attempt([&] { work(helper); });
    lock.lock();
  }
  ++finished_;
  changed_.notify_all();
}

void Team::run(const std::function<void(Worker&)>& work) {
  std::vector<std::thread> helpers;
  attempt([&] {
    try {
      while (helpers.size() + 1 < std::min(job_.threads, tasks_)) {
        helpers.emplace_back([&] { help(work); });
      }
    } catch (const std::system_error&) {
      throw std::runtime_error("The system has no more threads to give. Lower n_jobs.");
    }
    {
      const std::scoped_lock lock(mutex_);
      started_ = true;
      changed_.notify_all();
    }
    Worker leader(*this, true);
    work(leader);
    leader.wait_until([&] { return finished_ == helpers.size(); });
  });
  for (std::thread& helper : helpers) helper.join();
  if (failure_) std::rethrow_exception(failure_);
}

std::optional<Range> Team::Worker::next() {
  checkpoint();
  task_ = team_.next_task_++;
  if (task_ >= team_.tasks_) return std::nullopt;
  const std::size_t begin = task_ * team_.range_size_;
  return Range{begin, std::min(team_.items_, begin + team_.range_size_)};
}

void Team::Worker::checkpoint() {
  if (team_.stopped_) throw Stopped{};
  if (!leads_ || !team_.job_.poll) return;
  // For each thread and not each team, so that a run of short passes is polled too.
  thread_local std::chrono::steady_clock::time_point polled;
  const auto now = std::chrono::steady_clock::now();
  if (now - polled < kPollInterval) return;
  polled = now;
  team_.job_.poll(static_cast<double>(std::min(task_, team_.tasks_)) /
                  static_cast<double>(std::max<std::size_t>(team_.tasks_, 1)));
}

void Team::Worker::wait_until(const std::function<bool()>& ready) {
  for (bool done = false; !done; checkpoint()) {
    std::unique_lock lock(team_.mutex_);
    done = team_.changed_.wait_for(lock, kPollInterval, [&] { return team_.stopped_ || ready(); });
  }
}

void Team::Worker::in_order(const std::function<void()>& merge) {
  wait_until([&] { return team_.merged_ == task_; });
  merge();
  const std::scoped_lock lock(team_.mutex_);
  ++team_.merged_;
  team_.changed_.notify_all();
}

void in_turn(const Job& job, std::size_t steps,
             const std::function<void(std::size_t, const Job&)>& step) {
  double done = 0;
  Job inner{job.threads, nullptr};
  if (job.poll)
    inner.poll = [&](double part) { job.poll((done + part) / static_cast<double>(steps)); };
  parallel_for(job.on_one_thread(), steps, kRangeCycles, [&](std::size_t number) {
    done = static_cast<double>(number);
    step(number, inner);
  });
}

}  // namespace walshkde
