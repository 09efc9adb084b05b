"""Forks and joins. Both are nodes with unlimited servers and a service time of 0."""

from queuecheck.sim.engines.simpy.jobs import ClassState, Family, Job, Visit
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.nodes.servers import Server


class Fork(GeneralNode):
    """Each task leaves by a visit of its own, which is not counted. The job leaves with the last."""

    def _depart(self, served: Visit, server: Server | None, now: int) -> None:
        tasks = served.station_class.spec.tasks
        family = Family(served, sum(tasks.values()))
        self.flow.tasks += family.unsent
        for target, count in tasks.items():
            for _ in range(count):
                task = Visit(served.job.task(family), served.station_class, now)
                self._send_on(task, self.flow.class_at(target).choose_this, server, served, now)

    def discharge(self, visit: Visit, now: int) -> Visit | None:
        family = visit.job.family
        assert family, "only tasks leave a fork"
        family.unsent -= 1
        return None if family.unsent else super().discharge(family.at_fork, now)


class Join(GeneralNode):
    """The job comes with its first task, and is served when the last has come."""

    def admit(self, job: Job, station_class: ClassState, now: int) -> None:
        family = job.family
        assert family, "the model lets only tasks come to a join"
        station_class = self.flow.classes[self.name, family.at_fork.station_class.job_class]
        if not family.at_join:
            station_class.sums.routed += 1
            family.at_join = self._begin_visit(family.at_fork.job, station_class, now)
        self.flow.tasks -= 1
        family.unjoined -= 1
        if not family.unjoined:
            self.touch(now)
            self.sharing.shares[station_class].join(family.at_join, now)
