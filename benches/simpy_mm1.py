"""An M/M/1 queue at load 0.8 in SimPy. Prints the seconds it took and the mean response time.

One process serves a store, which is faster than a process for each job.
"""

import random
import sys
import time

import simpy


def main(jobs):
    env = simpy.Environment()
    queue = simpy.Store(env)
    draw = random.Random(1).expovariate

    def source():
        for _ in range(jobs):
            yield env.timeout(draw(0.8))
            queue.put(env.now)

    def server():
        total = 0.0
        for _ in range(jobs):
            arrival = yield queue.get()
            yield env.timeout(draw(1.0))
            total += env.now - arrival
        return total / jobs

    env.process(source())
    start = time.perf_counter()
    mean = env.run(env.process(server()))
    print(time.perf_counter() - start, mean)


main(int(sys.argv[1]))
